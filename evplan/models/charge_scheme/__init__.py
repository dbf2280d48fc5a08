"""Which charger for each returned battery (Wu, Pang, Choy and Lam, 2017)."""
