"""`report.html`: an answer as one page to hand on. It needs no script and fetches nothing."""
