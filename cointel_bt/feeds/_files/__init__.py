"""Reading price files and tables as vendors and spreadsheets write them."""
