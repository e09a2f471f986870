// Lets a long compiled call heed the time limit and Ctrl-C.
#pragma once

namespace ncp {

// Thrown once a call back into Python has raised. The caller in Cython raises that exception again.
struct Interrupted {};

class Interrupt {
public:
    bool (*must_stop)(void*) = nullptr;
    void* context = nullptr;

    // Only from the thread that Python called in on, and never inside a parallel loop.
    void after_work(double operations) {
        constexpr double BETWEEN_POLLS = 1e8;
        if ((work += operations) < BETWEEN_POLLS) return;
        work = 0;
        if (must_stop && must_stop(context)) throw Interrupted();
    }

private:
    double work = 0;
};

}  // namespace ncp
