"""One question, asked beforehand: what is the effect of this on that?"""
