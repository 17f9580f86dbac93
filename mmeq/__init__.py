"""Where does a multiclass traffic model have several equilibria, and where is it nested monotone?"""
