"""The QIIME 2 actions. Each imports the estimators when it is called, so that loading the plugin is quick."""
