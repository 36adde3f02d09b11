"use strict";

setUpTables();
setUpPath();
setUpCharts();
