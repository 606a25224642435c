// Counts the solutions of the n-queens puzzle for each n on standard input, with threads and
// fork-join. `Job` shows how to pass a lambda to Minos and get its exception back.
//
//     c++ -O2 queens.cpp $(pkg-config --cflags --libs minos) -o queens
//     echo 10 | ./queens
#include <minos.h>

#include <exception>
#include <functional>
#include <iostream>
#include <list>
#include <stdexcept>

namespace {

void check(int code) {
    if (code != MINOS_OK) throw std::runtime_error(minos_strerror(code));
}

// No exception may leave a callback, so this keeps it for whoever asks for the result.
class Job {
public:
    explicit Job(std::function<long()> body) : body_(std::move(body)) {}

    static void run(void *data) noexcept {
        Job &job = *static_cast<Job *>(data);
        try {
            job.result_ = job.body_();
        } catch (...) {
            job.error_ = std::current_exception();
        }
    }

    long result() const {
        if (error_) std::rethrow_exception(error_);
        return result_;
    }

private:
    std::function<long()> body_;
    long result_ = 0;
    std::exception_ptr error_;
};

class Thread {
public:
    explicit Thread(std::function<long()> body) : job_(std::move(body)) {
        auto start = [](void *job) -> void * { return Job::run(job), nullptr; };
        check(minos_spawn(&thread_, start, &job_));
    }
    Thread(const Thread &) = delete;
    Thread &operator=(const Thread &) = delete;
    ~Thread() {
        if (thread_) minos_thread_join(thread_, nullptr);
    }

    long join() {
        check(minos_thread_join(thread_, nullptr));
        thread_ = nullptr;
        return job_.result();
    }

private:
    Job job_;
    minos_thread *thread_ = nullptr;
};

// The squares of the next row that the queens so far attack, a bit for each column.
struct Board {
    unsigned all, columns, left, right;

    unsigned safe() const { return all & ~(columns | left | right); }
    Board with(unsigned queen) const {
        return {all, columns | queen, (left | queen) << 1, (right | queen) >> 1};
    }
};

// The solutions with the next queen on one of `squares`.
long solve(Board board, unsigned squares) {
    if (board.columns == board.all) return 1;
    if (squares == 0) return 0;
    unsigned queen = squares & -squares;
    Board next = board.with(queen);
    Job here([&] { return solve(next, next.safe()); });
    Job elsewhere([&] { return solve(board, squares ^ queen); });
    check(minos_fork_join(Job::run, &here, Job::run, &elsewhere));
    return here.result() + elsewhere.result();
}

long count_solutions(int size) {
    Board empty = {(1u << size) - 1, 0, 0, 0};
    std::list<Thread> threads;
    for (int column = 0; column < size; column++)
        threads.emplace_back([=] { return solve(empty, 1u << column); });
    long solutions = 0;
    for (Thread &thread : threads) solutions += thread.join();
    return solutions;
}

// The next size, or 0 at the end of the input.
long read_size() {
    long size = 0;
    if ((std::cin >> std::ws).eof()) return 0;
    if (!(std::cin >> size) || size < 1 || size > 20)
        throw std::runtime_error("the input is not a board size\nhelp: give numbers from 1 to 20");
    return size;
}

} // namespace

int main() try {
    check(minos_set_name("n-queens"));
    for (;;) {
        // Other jobs get this one's core while it waits for input.
        Job input(read_size);
        check(minos_blocking(Job::run, &input));
        int size = static_cast<int>(input.result());
        if (size == 0) return 0;

        long solutions = count_solutions(size);
        size_t cores;
        bool is_managed;
        check(minos_grant(&cores, &is_managed, nullptr, 0, nullptr));
        std::cout << solutions << " solutions for " << size << " queens (cores: " << cores << ", "
                  << (is_managed ? "from minosd" : "no daemon") << ")" << std::endl;
    }
} catch (const std::exception &error) {
    std::cerr << "error: " << error.what() << '\n';
    return 1;
}
