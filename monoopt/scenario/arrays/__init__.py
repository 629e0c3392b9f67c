"""Reads files of named arrays: NumPy's, MATLAB's, Octave's and HDF5.

`binary`, `matlab`, `hdf5` and `octave` each present a file as a tree of items that load on demand.
`trees.find_array` follows a key through that tree. Sizes are checked before anything is loaded, and
nothing is unpickled. No proof rests on these files.
"""
