"""Integer programs: against HiGHS and enumeration for truth, and against GLPK and HiGHS for speed."""
