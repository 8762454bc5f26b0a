"""Problems, peers and tables that the timings, the validation and the tests share."""
