"""All that exists for the compiler's sake, or rests on what JAX does not document."""
