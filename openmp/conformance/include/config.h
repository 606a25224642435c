/* Stands in for a header of libgomp's own build, which one test includes. */
#define HAVE_PTHREAD_AFFINITY_NP 1
