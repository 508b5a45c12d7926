"""Model files and pickles, of this release and of every earlier one."""
