#define CATCH_CONFIG_MAIN
#define CATCH_CONFIG_FAST_COMPILE
#include <catch2/catch.hpp>

#include "counter.h"

TEST_CASE("right, [with] \"marks\"") { REQUIRE(counted(true) == 2); }
TEST_CASE("wrong") { REQUIRE(counted(false) == 2); }
TEST_CASE("hidden", "[.]") { FAIL(); }
