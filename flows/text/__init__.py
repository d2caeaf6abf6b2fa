"""How the terminal and Prefect word what the jobs return and log. It is always English."""
