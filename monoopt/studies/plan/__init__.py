"""What a sweep must solve, decided before the first solve.

`grid` and `axes` turn the `[sweep]` table into points. `study` checks them all for a scenario, and
`functions` for plain functions. That stored rows belong to a study rests on the other files.
`inputs` takes checksums of files. `code` says which of the user's code each case rests on, from the
source that `modules` reads and the objects that `digests` reads. `growth` compares a stored study
with a new one.
"""
