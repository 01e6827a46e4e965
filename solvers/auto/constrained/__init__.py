"""`auto` on a problem with side terms: the interior-point method, with a node for each row."""
