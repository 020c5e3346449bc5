"""The Faust app. All contact with the internals of Faust is in this package."""
