"""Trees, forests, boosting and a GAM, as challengers to the frequency GLM."""

ORDER = 50
