"""Every policy at its best, ranked, with the price of its simplicity."""
