/* Counts the primes below each number on standard input, with a parallel loop and a mutex.
 *
 *     cc -O2 primes.c $(pkg-config --cflags --libs minos) -o primes
 *     echo 1000000 | ./primes
 */
#include <minos.h>
#include <stdio.h>
#include <stdlib.h>

/* Numbers for each iteration, so that the lock is taken rarely. */
enum { BLOCK = 1000 };

struct tally {
    size_t limit;
    minos_mutex *mutex;
    size_t primes;
};

struct question {
    int fields;
    size_t limit;
};

static void check(int code) {
    if (code != MINOS_OK) {
        fprintf(stderr, "error: %s\n", minos_strerror(code));
        exit(EXIT_FAILURE);
    }
}

static bool is_prime(size_t number) {
    for (size_t divisor = 2; divisor * divisor <= number; divisor++)
        if (number % divisor == 0) return false;
    return number >= 2;
}

static void count_block(size_t block, void *data) {
    struct tally *tally = data;
    size_t primes = 0;
    for (size_t n = block * BLOCK; n < (block + 1) * BLOCK && n < tally->limit; n++)
        primes += is_prime(n);

    check(minos_mutex_lock(tally->mutex));
    tally->primes += primes;
    check(minos_mutex_unlock(tally->mutex));
}

static size_t count_primes(size_t limit) {
    struct tally tally = {.limit = limit};
    check(minos_mutex_create(&tally.mutex));
    check(minos_parallel_for(0, limit / BLOCK + 1, count_block, &tally));
    check(minos_mutex_destroy(tally.mutex));
    return tally.primes;
}

static void read_question(void *data) {
    struct question *question = data;
    question->fields = scanf("%zu", &question->limit);
}

int main(void) {
    for (;;) {
        /* Other jobs get this one's core while it waits for input. */
        struct question question;
        check(minos_blocking(read_question, &question));
        if (question.fields == EOF) return EXIT_SUCCESS;
        if (question.fields != 1 || question.limit > UINT32_MAX) {
            fputs("error: the input is not a limit\nhelp: give numbers from 0 to 4294967295\n", stderr);
            return EXIT_FAILURE;
        }

        size_t primes = count_primes(question.limit), cores;
        bool is_managed;
        check(minos_grant(&cores, &is_managed, NULL, 0, NULL));
        printf("%zu primes below %zu (cores: %zu, %s)\n", primes, question.limit, cores,
               is_managed ? "from minosd" : "no daemon");
        fflush(stdout);
    }
}
