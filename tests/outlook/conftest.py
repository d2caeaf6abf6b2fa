from tests.products.conftest import run  # noqa: F401  (a fixture)
