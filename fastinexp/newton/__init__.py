"""The one Newton loop, with its forcing terms, globalisation, stopping and result."""
