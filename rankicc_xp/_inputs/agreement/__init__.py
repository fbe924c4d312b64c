"""The data of `agreement`, in any layout, become one checked list of ratings."""
