"""How a site's data become its cost: a module for each kind of cost."""
