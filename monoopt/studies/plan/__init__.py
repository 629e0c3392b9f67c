"""What a sweep must solve, decided before the first solve.

`grid` and `axes` turn the `[sweep]` table into points, and `study` checks them all. That stored
rows belong to a study rests on `inputs`, which takes checksums of files and code, and on `growth`,
which compares a stored study with a new one.
"""
