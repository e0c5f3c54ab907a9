"""The method `columns`: the best mixture of past responses to prices, as by Dantzig and Wolfe."""
