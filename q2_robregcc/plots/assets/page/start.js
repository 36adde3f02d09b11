"use strict";

setUpPath();
setUpCharts();
