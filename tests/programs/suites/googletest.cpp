#include <gtest/gtest.h>

#include "counter.h"

TEST(Counter, Right) { EXPECT_EQ(counted(true), 2); }
TEST(Counter, Wrong) { EXPECT_EQ(counted(false), 2) << "an update is lost"; }
TEST(Counter, DISABLED_Ignored) { FAIL(); }
TEST(Counter, Skipped) { GTEST_SKIP(); }

struct Sizes : testing::TestWithParam<int> {};
TEST_P(Sizes, Alone) { EXPECT_GT(GetParam(), 0); }
INSTANTIATE_TEST_SUITE_P(Small, Sizes, testing::Values(1, 2));
