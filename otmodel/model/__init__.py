"""What a transport problem is: data, terms and views. Nothing here solves anything."""
