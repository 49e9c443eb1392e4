"""Doing the work: plan -> tasks of blocks -> executors -> store."""
