"""The reproduction index and the critical isolation share, from case counts."""
