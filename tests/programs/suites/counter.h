// What the C++ suites test: two threads that each add one.
#include <atomic>
#include <thread>

inline int counted(bool is_locked) {
  std::atomic<int> counter = 0;
  auto add = [&] { is_locked ? void(counter++) : counter.store(counter.load() + 1); };
  std::thread other(add);
  add();
  other.join();
  return counter;
}
