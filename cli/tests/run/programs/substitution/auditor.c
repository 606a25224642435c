/* A user's own LD_AUDIT library. */
unsigned la_version(unsigned offered) {
    return offered;
}
