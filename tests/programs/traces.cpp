// A thread throws if it comes too early, and nothing catches that.
#include <atomic>
#include <stdexcept>
#include <thread>

static std::atomic<bool> is_open;

int main() {
  std::thread visitor([] {
    if (!is_open) throw std::runtime_error("not open yet");
  });
  is_open = true;
  visitor.join();
}
