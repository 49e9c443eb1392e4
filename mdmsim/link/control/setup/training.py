"""The paper's way to find the compensator: training, and phase retrieval."""

from mdmsim.link.control.setup.base import SetupMethod


class TrainingSetup(SetupMethod):
    """The paper's training: known fields on all modes at once, from which the estimator retrieves the channel."""

    kind = "training"
    sends_training = True
