"""What every result can do: print, plot, convert, save and load."""
