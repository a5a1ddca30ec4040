#include <petscts.h>
