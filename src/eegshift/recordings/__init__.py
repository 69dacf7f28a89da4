"""Users' own files, as recordings with markers.

A *layout* says which files make a study, whose each is and how to read it. The user states one (`layout/`),
or `guessing/` proposes one from the files' names. `readers/` has a module for each format.
"""
