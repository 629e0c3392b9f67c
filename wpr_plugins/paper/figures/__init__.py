"""The numerical figures of the paper, drawn anew."""
