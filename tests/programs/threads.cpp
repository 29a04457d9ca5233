// C++'s threads, used rightly unless a second argument asks for a mistake.
#include <atomic>
#include <cassert>
#include <chrono>
#include <condition_variable>
#include <future>
#include <iostream>
#include <latch>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

static bool broken;

static void with_mutex() {
    std::mutex mutex;
    std::vector<int> items;
    auto add = [&](int item) {
        std::unique_lock lock(mutex, std::defer_lock);
        if (!broken) lock.lock();
        items.push_back(item);
    };
    std::thread one(add, 1), two(add, 2);
    one.join();
    two.join();
    std::cout << items.size() << " items" << std::endl;
    assert(items.size() == 2);
}

static void with_atomics() {
    std::shared_ptr<std::atomic<bool>[]> flags(new std::atomic<bool>[2]{});
    auto claim = [=](int me) {
        if (broken) flags[me].store(true, std::memory_order_release);
        else flags[me].store(true);
        return !flags[1 - me].load();
    };
    auto theirs = std::async(std::launch::async, claim, 1);
    bool mine = claim(0);
    assert(!(theirs.get() && mine));
}

static void with_condition() {
    std::mutex mutex;
    std::condition_variable changed;
    bool ready = false;
    std::jthread setter([&] {
        std::scoped_lock lock(mutex);
        ready = true;
        if (!broken) changed.notify_one();
    });
    std::unique_lock lock(mutex);
    changed.wait_for(lock, std::chrono::milliseconds(5), [&] { return ready; });
    changed.wait(lock, [&] { return ready; });
}

static void with_exception() {
    std::promise<int> promise;
    std::jthread thrower([&] {
        try {
            throw std::runtime_error("no value");
        } catch (const std::exception &) {
            if (broken) throw;
            promise.set_value(1);
        }
    });
    assert(promise.get_future().get() == 1);
}

static void with_latch() {
    std::latch done(1);
    std::shared_mutex mutex;
    int value = 0;
    std::jthread writer([&] {
        if (broken) done.count_down();
        std::scoped_lock lock(mutex);
        value = 1;
        if (!broken) done.count_down();
    });
    done.wait();
    std::shared_lock lock(mutex);
    assert(value == 1);
}

int main(int argc, char **argv) {
    std::string name = argv[1];
    broken = argc > 2;
    if (name == "mutex") with_mutex();
    if (name == "atomics") with_atomics();
    if (name == "condition") with_condition();
    if (name == "exception") with_exception();
    if (name == "latch") with_latch();
}
