#include "common/table/engine.h"

SF_ENGINES(sf_engines_avx512);
