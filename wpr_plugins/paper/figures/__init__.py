"""Draws the paper's numerical figures anew. No proof rests on this package.

`curves` computes their numbers on the network of `network`, `chart` saves each as a picture and a
table, and `command` is `monoopt figures`.
"""
