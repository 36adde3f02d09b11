"""The QIIME 2 actions. The plots are imported only when a page is drawn, since Altair is slow to load."""
