"""The simulations of Tu, Li, Zeng & Shepherd (2023), and the jackknife's coverage."""
