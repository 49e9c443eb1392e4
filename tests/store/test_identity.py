"""Whatever can change a point's numbers changes its key."""

import subprocess
import sys
from dataclasses import dataclass, field, fields, is_dataclass, make_dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from pydantic import Field, create_model

import mdmsim
from mdmsim.config.loading import read_config
from mdmsim.config.parts import FROM_FILE, PARTS
from mdmsim.link.channel.drift import Drift
from mdmsim.store.identity import Identities
from mdmsim.sweep.plan import make_plan
from tests.every_field import MOVING, changed, variants, with_part

pytestmark = pytest.mark.usefixtures("no_plots")


def key(point):
    return Identities().key(point)


@pytest.fixture
def point():
    (point,) = make_plan(read_config({"snr_db": 10, "drift": MOVING})).points.values()
    return point


@pytest.mark.parametrize("name", PARTS)
def test_every_kind_and_every_field_of_a_component_changes_the_key(point, name):
    keys = []
    for model in set(PARTS[name].built_in.values()) - set(FROM_FILE):
        instances = [] if model.model_fields else [model()]
        for setting, parts in variants(model):
            assert len({key(with_part(point, name, part)) for part in parts}) == len(parts), (model, setting)
            instances += parts
        keys.append(key(with_part(point, name, instances[0])))
    assert len(set(keys)) == len(keys)


def test_every_other_field_of_a_point_changes_the_key(point):
    points = [point, *changed(point)]
    assert any(other.noise.shot for other in points)
    assert len({key(other) for other in points}) == len(points) >= 8


@pytest.mark.parametrize("where", ["point", "scene", "noise", "mesh", "drift"])
@pytest.mark.parametrize("moving", [False, True])
def test_a_field_added_later_counts_only_away_from_its_default(point, where, moving):
    point = point if moving else replace(point, drift=Drift())
    old = point if where == "point" else getattr(point, where)
    if is_dataclass(old):
        grown = make_dataclass("Grown", [("new", tuple, field(default_factory=tuple))], bases=(type(old),), frozen=True)
        values = {own.name: getattr(old, own.name) for own in fields(old)}
    else:
        grown = create_model("Grown", __base__=type(old), new=(tuple, Field(default_factory=tuple)))
        values = dict(old)
    grown.__module__ = type(old).__module__

    def key_at(new, **more):
        part = grown(**values | {"new": new} | (more if where == "drift" else {}))
        whole = part if where == "point" else replace(point, **{where: part})
        return key(replace(whole, drift=Drift(**more)) if more and where != "drift" else whole)

    assert key(point) == key_at(()) != key_at((1,)) != key_at((2,))
    if not moving:  # what is new may take time, in which the fibre drifts
        still = {"coherence_time_ms": 5.0, "update_interval_ms": 0.0}
        assert key_at((), **still) == key(point)
        assert key_at((1,), **still) != key_at((1,))


HEAD = """
import collections, dataclasses, enum, functools, types, typing
import numba, numpy as np, pydantic, mdmsim
def one(x): return x
def two(x): return 2 * x
class Base(mdmsim.Precoder):
    def matrix(self, estimates, sigma): return estimates
class Holder(Base):
    held: typing.Any = None
"""
USING = "class Mine(Base):\n def gain(self): return used\npart = Mine()"
# Like PyTorch's, this tensor has its address in its pickle.
TORCH = """
import sys
class Tensor:
    __module__, __slots__, dtype, shape = "torch", ["data"], "float64", (1,)
    def __init__(self, data): self.data = np.array(data, float)
    def __reduce__(self): return print, (id(self), self.data)
    def numpy(self, force): return self.data
sys.modules["torch"] = torch = types.ModuleType("torch")
torch.Tensor = Tensor
"""
# Each defines `part`, and acts otherwise when § is 1 than when it is 2.
CHANGES = {
    "cached property": "class Mine(Base):\n @functools.cached_property\n def gain(self): return §\npart = Mine()",
    "decorator's argument": "def times(k):\n def on(f):\n  @functools.wraps(f)\n  def g(*a): return k * f(*a)\n"
    "  return g\n return on\nclass Mine(Base):\n @times(§)\n def gain(self): return 1\npart = Mine()",
    "decorator class": "class Times:\n def __init__(self, f, k): self.k = k; functools.update_wrapper(self, f)\n"
    f"used = Times(one, §)\n{USING}",
    "library's decorator": f"used = np.errstate(all=['ignore', 'raise'][§ - 1])(one)\n{USING}",
    "numba's options": f"used = numba.njit(fastmath=§ > 1)(one)\n{USING}",
    "private attribute": "class Mine(Base):\n _gain: float = 0.0\npart = Mine(); part._gain = §",
    "private factory": "class Mine(Base):\n _gain = pydantic.PrivateAttr(default_factory=lambda: §)\npart = Mine()",
    "smuggled attribute": "part = Base(); object.__setattr__(part, 'gain', §)",
    "list of functions": "part = Holder(held=[lambda x: x, lambda x: § * x])",
    "repeated function": "part = Holder(held=[one, two, (one, two)[§ - 1]])",
    "set of functions": "part = Holder(held=frozenset([one, lambda x: § * x]))",
    "bound method": "class A:\n def f(self): return self.k\na = A(); a.k = §\npart = Holder(held=a.f)",
    "bound method's code": "class A:\n def f(self): return §\npart = Holder(held=A().f)",
    "dataclass": "@dataclasses.dataclass\nclass A:\n k: int\n def f(self): return §\npart = Holder(held=A(0))",
    "bare repr": "class A:\n def __repr__(self): return 'A'\na = A(); a.k = §\npart = Holder(held=a)",
    "slots": "class A:\n __slots__ = 'k', '__dict__'\na = A(); a.k = §\npart = Holder(held=a)",
    "named tuple": "class A(typing.NamedTuple):\n k: int\n def f(self): return §\npart = Holder(held=A(0))",
    "enum": "class A(enum.IntEnum):\n K = 0\n def f(self): return §\npart = Holder(held=A.K)",
    "nested model": "class A(pydantic.BaseModel):\n _k: int = 0\na = A(); a._k = §\npart = Holder(held=a)",
    "kind of array": "class A(np.ndarray): pass\npart = Holder(held=np.full(2, §).view(A))",
    "excluded field": "class Mine(Base):\n k: int = pydantic.Field(exclude=True)\npart = Mine(k=§)",
    "code in a library's object": f"def f(x): return §\nused = types.SimpleNamespace(f=np.vectorize(f))\n{USING}",
    "function's attribute": f"used = one; one.k = §\n{USING}",
    "read-only mapping": f"used = types.MappingProxyType(dict(k=§))\n{USING}",
    "default factory": f"used = collections.defaultdict(lambda: §)\n{USING}",
    "partial method": "class Mine(Base):\n gain: typing.ClassVar = functools.partialmethod(one, §)\npart = Mine()",
    "name like pydantic's": "class Mine(Base):\n model_order: typing.ClassVar = §\npart = Mine()",
    "shadowed variable": "k = 0\ndef make(k):\n return lambda x: x.k * k\npart = Holder(held=make(§))",
    "keyword-only default": "class Mine(Base):\n def gain(self, *, k=§): return k\npart = Mine()",
    "default": "class Mine(Base):\n def gain(self, k=§): return k\npart = Mine()",
    "partial's keyword": f"used = functools.partial(one, x=§)\n{USING}",
    "partial's argument": f"used = functools.partial(one, §)\n{USING}",
    "attribute's name": "class Mine(Base):\n def gain(self): return np.log§\npart = Mine()",
    "variable in a comprehension": "K = §\nclass Mine(Base):\n def gain(self): return [K for _ in 'a']\npart = Mine()",
    "variable in a class": "K = §\nclass Mine(Base):\n def gain(self):\n  class A: k = K\n  return A\npart = Mine()",
    "frozen distribution": f"from scipy.stats import norm\nused = norm(scale=§)\n{USING}",
    "seeded distribution": f"from scipy.stats import unitary_group\nused = unitary_group(2, seed=§)\n{USING}",
    "set in a library's object": f"used = types.SimpleNamespace(names=set('abcdefg§'))\n{USING}",
    "tensor": f"{TORCH}used = types.SimpleNamespace(weight=torch.Tensor([§]))\n{USING}",
    "looked up by name": "K = §\nclass Mine(Base):\n def gain(self): return globals()['K']\npart = Mine()",
}


def part_from(source, monkeypatch):
    """As a notebook defines it."""
    monkeypatch.setitem(sys.modules, "__main__", notebook := ModuleType("__main__"))
    if TORCH in source:
        monkeypatch.setitem(sys.modules, "torch", None)  # This removes the imitation after the test.
    exec(HEAD + source, vars(notebook))
    return notebook.part


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_plugin_has_another_key_and_an_unchanged_one_the_same(point, name, monkeypatch):
    parts = (part_from(CHANGES[name].replace("§", number), monkeypatch) for number in "112")
    first, again, changed = (key(replace(point, compensation=part)) for part in parts)
    assert first == again != changed


# Each holds something that is different in every process, and that is no part of the method.
UNSEEDED = [
    f"from scipy.stats import unitary_group as used\n{USING}",
    f"from numpy.random import normal as used\n{USING}",
    f"from random import gauss as used\n{USING}",
    f"import os\nused = open(os.devnull, 'w')\n{USING}",
]


def keys_of_all_plugins():
    (point,) = make_plan(read_config({"snr_db": 10})).points.values()
    keys = []
    for source in [*UNSEEDED, *CHANGES.values()]:
        with pytest.MonkeyPatch.context() as patch:
            keys.append(key(replace(point, compensation=part_from(source.replace("§", "1"), patch))))
            if "devnull" in source:
                sys.modules["__main__"].used.close()
    return keys


def test_a_plugin_has_the_same_key_in_another_process():
    code = "from tests.store.test_identity import *; print(*keys_of_all_plugins())"
    root = Path(__file__).parents[2]
    there = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert there.stdout.split() == keys_of_all_plugins(), there.stderr


def test_variables_and_files_that_only_share_a_name_with_an_attribute_do_not_count(point, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "weight = T = §\nclass Mine(Base):\n def gain(self): return np.log(self.weight.T)\npart = Mine()"
    keys = set()
    for number in "12":
        (tmp_path / "log").write_text(number)
        keys.add(key(replace(point, compensation=part_from(source.replace("§", number), monkeypatch))))
    assert len(keys) == 1


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("gain.txt", "class Mine(Base):\n def gain(self): return np.loadtxt('gain.txt')\npart = Mine()"),
        ("gain", "class Mine(Base):\n def gain(self): return list(open('gain'))\npart = Mine()"),
        ("gain.txt", "part = Holder(held='gain.txt')"),
        ("gain.py", "part = Holder(held={'file': ['gain.py']})"),
        ("gain.txt", f"import pathlib\nused = pathlib.Path('gain.txt')\n{USING}"),
        ("gain.txt", f"used = {{'gain.txt', 'other'}}\n{USING}"),
        ("gain.txt", f"used = types.SimpleNamespace(file='gain.txt')\n{USING}"),
        ("data/k.txt", "class Mine(Holder):\n def gain(self): return f'{self.held}/k.txt'\npart = Mine(held='data')"),
        ("data/set/k.txt", f"used = ('data', 'set', 'k.txt')\n{USING}"),
        ("data/k.txt", "class Mine(Holder):\n def gain(self): return self.held + '.txt'\npart = Mine(held='data/k')"),
        ("data/k.txt", "part = Holder(held='data/*.txt')"),
        ("data/k.txt", f"used = ('data', '*.txt')\n{USING}"),
        ("nearby.py", "class Mine(Base):\n def gain(self):\n  from nearby import K\n  return K\npart = Mine()"),
        ("nearby/k.py", "class Mine(Base):\n def gain(self):\n  import nearby.k\n  return nearby.k.K\npart = Mine()"),
    ],
)
def test_a_file_that_a_plugin_names_or_imports_counts(point, tmp_path, monkeypatch, file, source):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    keys = []
    for number in "112":
        (tmp_path / file).write_text(f"K = {number}")
        monkeypatch.syspath_prepend(tmp_path)
        keys.append(key(replace(point, compensation=part_from(source, monkeypatch))))
        for name in ("nearby", "nearby.k"):
            sys.modules.pop(name, None)
    assert keys[0] == keys[1] != keys[2]


class Leaky(mdmsim.Channel):
    held: object = None
    scale: float = 1.0
    _leak: float = 0.0

    @cached_property
    def leak(self):
        return self._leak + getattr(self.held, "leak", 0)

    def draw(self, rng, trials, modes):
        return np.tile(np.eye(modes) + self.scale * self.leak, (trials, 1, 1))


@dataclass(repr=False)
class Leak:
    leak: float


BASE = {"snr_db": 10, "modes": 2, "compensation": "none", "trials": 2}


def test_instances_that_look_alike_never_share_rows(tmp_path, computed):
    tight, leaky = Leaky(), Leaky()
    leaky._leak = 0.2
    with pytest.raises(mdmsim.InputError, match=r"channel.*same name.*label"):
        mdmsim.run(BASE | {"channel": [tight, leaky]})
    channels = [tight, {"kind": leaky, "label": "a"}, {"kind": leaky, "label": "b", "scale": 1.0}]
    channels += [{"kind": Leaky, "label": "c", "held": Leak(0.2)}]
    low, *high = (row["ber"] for row in mdmsim.run(BASE | {"channel": channels}, tmp_path).ber)
    assert high[0] == high[1] == high[2] > 2 * low
    computed.clear()
    mdmsim.run(BASE | {"channel": channels}, tmp_path)
    assert computed == []


def test_what_cannot_be_read_is_computed_afresh_with_a_warning(tmp_path, computed):
    channel = Leaky()
    object.__setattr__(channel, "source", (number for number in range(3)))
    for runs in (1, 2):
        with pytest.warns(mdmsim.ModelWarning, match=r"cannot be read \(generator\)"):
            mdmsim.run(BASE | {"channel": channel}, tmp_path)
        assert len(computed) == runs
