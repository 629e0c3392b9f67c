"""Solving a study's rows in other processes.

`backlog` hands out the missing rows, and `local` or `cluster` feeds them to processes. `process` is
the parent's side of one, and `worker` is the child's, in which `solver` makes a record of each
task. A row's numbers rest on `solver` alone. The rest decides where and when it is solved.
"""
