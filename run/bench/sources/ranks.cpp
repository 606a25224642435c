// Fills, sorts and sums an array with oneTBB: ranks ROUNDS.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/parallel_reduce.h>
#include <oneapi/tbb/parallel_sort.h>
#include <vector>

int main(int count, char **words) {
    std::vector<uint64_t> keys(1 << 15);
    uint64_t checksum = 1;
    auto weigh_by_rank = [&](tbb::blocked_range<size_t> range, uint64_t sum) {
        for (size_t rank = range.begin(); rank < range.end(); rank++)
            sum += rank * keys[rank];
        return sum;
    };
    for (long rounds = count == 2 ? atol(words[1]) : 0; rounds > 0; rounds--) {
        tbb::parallel_for(size_t{0}, keys.size(), [&](size_t at) {
            uint64_t mixed = (checksum + at) * 0x9e3779b97f4a7c15;
            keys[at] = mixed * (mixed >> 29);
        });
        tbb::parallel_sort(keys);
        checksum = tbb::parallel_reduce(tbb::blocked_range<size_t>(0, keys.size()), uint64_t{0},
                                        weigh_by_rank, std::plus<>());
    }
    return printf("%ju\n", uintmax_t{checksum}) < 0;
}
