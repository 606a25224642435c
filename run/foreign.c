/* Stands for both of Minos's libraries in a 32-bit program. A 0 tells the loader to ignore it, but
   crashes some of those that offer only version 1. */
unsigned la_version(unsigned offered) {
    return offered < 2 ? offered : 0;
}
