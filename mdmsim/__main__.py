from mdmsim.cli import main

raise SystemExit(main())
