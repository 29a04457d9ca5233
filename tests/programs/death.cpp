// Death tests, whose children are meant to crash.
#include <cassert>
#include <gtest/gtest.h>

static int *volatile nowhere;

TEST(DeathTest, DiesOfAnAssertion) { EXPECT_DEATH(assert(nowhere), "nowhere"); }
TEST(DeathTest, DiesOfABadAddress) { EXPECT_EXIT(*nowhere = 1, testing::KilledBySignal(SIGSEGV), ""); }
TEST(DeathTest, Lives) { EXPECT_DEATH(nowhere = nullptr, ""); }
