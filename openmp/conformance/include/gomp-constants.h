/* Stands in for a header of GCC's own sources. The tests only compare these with each other. */
enum { GOMP_DEVICE_DEFAULT = 1, GOMP_DEVICE_NVIDIA_PTX, GOMP_DEVICE_INTEL_MIC };
