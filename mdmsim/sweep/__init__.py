"""From a config to stored tallies: config -> plan of points -> tasks of blocks -> executors -> store."""
