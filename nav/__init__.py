"""The navigator: from observables to a position and a timing advance."""
