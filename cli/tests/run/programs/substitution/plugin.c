/* A library that only needs others. It has a name like OpenMP's, but of its own. */
long count(void);
__attribute__((weak)) long omp_of_its_own(void);

long plugin(void) {
    return omp_of_its_own ? omp_of_its_own() : count();
}
