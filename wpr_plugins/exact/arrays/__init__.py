"""A HAP with many antennas, which the conic program knows only by cuts.

With peak powers a covariance spans every antenna, and is too large for a conic solver. So the
program has only what each listener receives. Cuts on those powers hold for any covariance. One
beam reaches less, and cuts on its amplitudes say how much; chords join amplitudes to powers.

The bound rests on these files, and holds however badly any iteration has converged:

    antennas        the limits on beams, and two bounds on what beams deliver within them
    phases          the bound over all phases at which a beam can reach the listeners
    intervals       a node's amplitudes and phases, its chords, and its children
    rows            the program's variables and rows
    separation      each cut, as it follows from those bounds

`steering` proposes beams and the weights of cuts.
"""
